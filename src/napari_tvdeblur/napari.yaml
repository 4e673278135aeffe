name: napari-tvdeblur
display_name: TV deblur
categories: [Image Processing]
contributions:
  commands:
    - id: napari-tvdeblur.denoise
      title: TV denoise
      python_name: napari_tvdeblur._widgets.denoise:DenoiseWidget
    - id: napari-tvdeblur.deblur
      title: TV deblur
      python_name: napari_tvdeblur._widgets.deblur:DeblurWidget
    - id: napari-tvdeblur.adaptive
      title: Adaptive deblur
      python_name: napari_tvdeblur._widgets.adaptive:AdaptiveWidget
    - id: napari-tvdeblur.blind
      title: Blind deblur
      python_name: napari_tvdeblur._widgets.blind:BlindWidget
    - id: napari-tvdeblur.make_psf
      title: Make PSF
      python_name: napari_tvdeblur._widgets.make_psf:MakePsfWidget
    - id: napari-tvdeblur.photo
      title: Motion-blurred photo
      python_name: napari_tvdeblur._sample_data:photo_layers
    - id: napari-tvdeblur.stack
      title: Noisy two-channel z-stack
      python_name: napari_tvdeblur._sample_data:stack_layers
    - id: napari-tvdeblur.read
      title: Open a microscope's file
      python_name: napari_tvdeblur._napari_io.reader:get_reader
    - id: napari-tvdeblur.write_tiff
      title: Save as OME-TIFF
      python_name: napari_tvdeblur._napari_io.writers:write_layers
    - id: napari-tvdeblur.write_zarr
      title: Save as OME-Zarr
      python_name: napari_tvdeblur._napari_io.writers:write_layers
  readers:
    - command: napari-tvdeblur.read
      filename_patterns:
        ["*.czi", "*.nd2", "*.lif", "*.lsm", "*.dv", "*.r3d", "*.ims", "*.oif", "*.oib", "*.mrc", "*.mrcs", "*.map", "*.rec",
         "*.ome.tif", "*.ome.tiff", "*.heic", "*.heif", "*.hif", "*.avif", "*.fits", "*.fit", "*.fts"]
      accepts_directories: true
  writers:
    - command: napari-tvdeblur.write_tiff
      display_name: OME-TIFF
      layer_types: [image+]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-tvdeblur.write_zarr
      display_name: OME-Zarr
      layer_types: [image+]
      filename_extensions: [.ome.zarr, .zarr]
  widgets:
    - {command: napari-tvdeblur.denoise, display_name: TV denoise}
    - {command: napari-tvdeblur.deblur, display_name: TV deblur}
    - {command: napari-tvdeblur.adaptive, display_name: Adaptive deblur}
    - {command: napari-tvdeblur.blind, display_name: Blind deblur}
    - {command: napari-tvdeblur.make_psf, display_name: Make PSF}
  sample_data:
    - {command: napari-tvdeblur.photo, key: photo, display_name: Motion-blurred photo}
    - {command: napari-tvdeblur.stack, key: stack, display_name: Noisy two-channel z-stack}
  menus:
    napari/layers/filter:
      - command: napari-tvdeblur.denoise
      - command: napari-tvdeblur.deblur
      - command: napari-tvdeblur.adaptive
      - command: napari-tvdeblur.blind
    napari/layers/measure:
      - command: napari-tvdeblur.make_psf
