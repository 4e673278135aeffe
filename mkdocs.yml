site_name: napari-tvdeblur
strict: true
theme: readthedocs
hooks: [scripts/site_pages.py]
markdown_extensions: [def_list]
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - Guides: [viewer.md, photos.md, z-stacks.md, movies.md, alignment.md, colocalisation.md, choosing.md, troubleshooting.md, files.md, large-data.md, reporting.md]
  - Reference: [reference.md, api.md, changelog.md]
  - Background: [methods.md, benchmarks.md, architecture.md, contributing.md]
