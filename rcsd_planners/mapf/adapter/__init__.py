"""From a model or a plan to path finding. Nothing else in `mapf` knows of them."""
