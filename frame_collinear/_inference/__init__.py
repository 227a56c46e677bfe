"""What the data can still say of dependent columns: contrasts, joint tests and shares of the fit."""
