"""Each kind of file, opened into named columns or arrays."""
