"""The parts that the widgets' forms are made of."""
