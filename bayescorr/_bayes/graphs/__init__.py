"""Everything that is written in PyMC and PyTensor. Importing any of it imports them."""

from bayescorr._bayes.libraries import prepare_for_pymc

prepare_for_pymc()
