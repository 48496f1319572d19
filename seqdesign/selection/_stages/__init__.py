"""The stages of model selection: one question about the model a file."""
