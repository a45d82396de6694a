"""Newton and quasi-Newton steps on exact totals."""
