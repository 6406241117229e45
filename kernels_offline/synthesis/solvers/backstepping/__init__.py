"""The paper's route to the kernels: a backstepping transformation onto a cascade of transport equations.

As in the paper, z runs backwards in this package: z = 0 is the plant's right end, where m(0) = V χ, and

m' = s Γ m + a m + ∫₀ᶻ d(z,ζ) m(ζ) dζ,      a = Āᵀ,      d(z,ζ) = D̄ᵀ(ζ,z)
"""
