"""A policy as one file that runs without ptlearn: a `torch.export` program, or ONNX."""
