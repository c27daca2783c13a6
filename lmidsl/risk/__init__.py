"""From an event and a design to a bound or a rate. Nothing here sees a solver."""
