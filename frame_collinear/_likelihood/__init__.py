"""The mathematics of logistic and Poisson models: penalised fits, and their held-out deviance."""
