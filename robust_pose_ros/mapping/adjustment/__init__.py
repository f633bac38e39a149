"""The one adjustment of poses and landmarks, which every stage of mapping gives its own terms.

A term is a function from `Variables` to an `optimize.Evaluation`, most simply `Residuals`. If it
has unknowns of its own, it keeps them under a name in `Variables.others`.
"""
