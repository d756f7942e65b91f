"""Files and objects, each opened as blocks of cells or as matrices."""
