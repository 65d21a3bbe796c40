"""The cells of a grid: from options, a built-in grid, `auto` or the user's grid file."""
