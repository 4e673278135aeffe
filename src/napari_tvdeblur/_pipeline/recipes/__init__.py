"""What to do: recipes, their files, and earlier results that serve as one."""
