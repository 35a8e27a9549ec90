"""The paper's five NMF baselines: A ≈ W H with W, H >= 0.

Each rule improves H (r x n) given G = WᵀW and P = WᵀA. W is treated the same way, transposed.
"""
