"""Run a PyTensor graph without compiling it.

Compiling the small operations around a filter takes Numba a minute or more for each model. Here
they are recorded once as instructions on one array of numbers, the memory, and a single kernel that
serves every model carries them out. Indexing, reshaping and stacking cost nothing, since they only
rearrange addresses, and what the data alone decide is computed once.
"""
