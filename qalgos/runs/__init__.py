"""What all problems share: plans, results, running, pricing and jobs. It knows no algorithm."""
