"""Any network by its admittance matrix: phases, loops and controls, and their worst corners."""
