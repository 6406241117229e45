"""Solvers of the kernel PDE, in the Laplace domain and for χ = I:

M' = −s Γ M − Aᵀ M − ∫_z¹ Dᵀ(ζ,z) M(ζ) dζ,      M(1) = V = [I; −Q1ᵀ]
"""
