"""Channel models. Each kind has one file or folder for its fit, generator, presets and parameter descriptions.

The shared parts import only those above them in this list, and none imports a kind:

    kinds        the list of kinds, as plain data
    drawn        what a generator is asked for, and the responses that it gives
    generating   `Generator`, the one interface to every model's channels
    aligned      squared responses against excess delay, and the delays through which a line is fitted
    settings     `FitSettings`
    model_file   `Model`, and `Family`, the interface through which a kind plugs in
    catalogue    generators by name or from a file
    comparison   measured against generated channels
"""
