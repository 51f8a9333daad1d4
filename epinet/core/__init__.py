"""What is simulated: the disease model, regions, the network and the ensemble."""
