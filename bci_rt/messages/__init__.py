"""What travels on the wire and into recordings. Imports nothing heavy."""
