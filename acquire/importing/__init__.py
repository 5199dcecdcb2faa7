"""Other tools' files into a recording. `importer.import_sweeps` takes these steps:

1. `selection` finds the files, and groups them into positions by a pattern or by a table (`placement`).
2. `containers` opens each file into named columns or arrays.
3. `meaning` decides which of those are the axis, the link and the coordinates. `reading` checks that against the flags.
4. `origins` carries on the calibration and diagnostics of our own exports.
5. `storing` checks the set as a whole, and writes it.

A flag outranks a name, and a name outranks what the values look like. What stays open is refused, naming the flag.
"""
