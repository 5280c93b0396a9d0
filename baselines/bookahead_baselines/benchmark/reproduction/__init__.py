"""Section 7 of Yahia et al. (arXiv 2002.09664): its experiments, figures and claims.

`_experiments` runs the paper's policy under each setting, which `_draws` sums up by window, and
gets the prediction of active rides from `_prediction`. From these results `_claims` judges the
paper's claims, and `_figures` draws its figures on the axes of `_plot`.

A *draw* is an episode with its own random choice of which rides are booked ahead, and a *share* is
the part of all rides that are.
"""
