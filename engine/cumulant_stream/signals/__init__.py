"""Statistics of epochs, for signal research and machine learning."""
