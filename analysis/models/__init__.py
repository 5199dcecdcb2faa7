"""Channel models. Each has one home for its fit, generator, presets and parameter descriptions."""
