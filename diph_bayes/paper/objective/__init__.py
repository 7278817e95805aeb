"""What the optimisers and the sampler share: the likelihood of one data set, and moves of single nodes."""
