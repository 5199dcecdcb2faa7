"""Where each sweep was taken. `acquire.coordinates` has the names and their spellings.

Each source lists its coordinates as they stand, and `resolving` then applies one set of rules to all of them.

- `resolving`: units, the two antennas, and names of the user's own. Read it first.
- `patterns`: the names of files and folders. Tables of positions are in `acquire.importing.placement`.
- `in_files`: columns and arrays. `preambles` reads the text above a table, and `companions` finds a link's arrays.
"""
