"""What can be made: the cells, their lookup tables, the model of the drawn metal, and process errors."""
