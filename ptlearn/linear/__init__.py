"""The default Q: linear in features that it places where the data are."""
