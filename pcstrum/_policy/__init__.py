"""Every choice that the solver makes, as pure functions of numbers that are the same on all ranks.

choices.py       the first plan, what becomes of the last one, and how the factors are applied
remedies.py      the next plan, if the factors fall short
amortization.py  when many solves repay exact factors, and when a new matrix keeps the old ones
thresholds.py    each threshold with its reason, and the rates of the cost model in costs.py
"""
