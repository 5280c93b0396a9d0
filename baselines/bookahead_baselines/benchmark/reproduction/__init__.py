"""Section 7 of Yahia et al. (arXiv 2002.09664): its experiments, figures and claims."""
