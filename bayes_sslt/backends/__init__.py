"""The four back ends on which a formula can run.

A formula is an ordinary Python function that does arithmetic and calls the functions of an `ops.Ops`. The `Ops` that
it is given decides what happens:

=====================  ==========================================  ===================================
`Ops`                  The formula                                 Used for
=====================  ==========================================  ===================================
`ops.NUMPY`            computes NumPy arrays                       values
`symbolic.SYMBOLIC`    builds an expression to differentiate       gradients and Hessians of families
`tensor_ops.TENSOR`    builds a PyTensor graph                     the PyMC model
`tape.RECORDING`       is recorded, for `native.Native` to run     the sampler's density and gradient
=====================  ==========================================  ===================================

This file imports none of them, because the last two need PyTensor and Numba, which are slow to load.
"""
