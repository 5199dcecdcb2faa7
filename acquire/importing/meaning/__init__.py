"""What the named columns and arrays of a file mean. `interpretation` takes the steps in order."""
