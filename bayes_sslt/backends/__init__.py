"""How a formula runs: on NumPy, with symbolic derivatives, on PyTensor, or as native code."""
