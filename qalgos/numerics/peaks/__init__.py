"""From a clock's outcomes to the phases behind them."""
