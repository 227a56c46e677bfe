"""The factor with its terms and its rank: what every analysis starts from."""
