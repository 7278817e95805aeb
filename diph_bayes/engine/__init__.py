"""What the optimisers and samplers share: the likelihood of the data, node moves, parallel tasks and progress."""
