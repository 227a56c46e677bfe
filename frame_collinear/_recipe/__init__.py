"""What to do about the findings: a list of steps, each measured on the model that the earlier ones leave."""
