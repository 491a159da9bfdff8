"""The paper's model: fixed statuses, over all observed pairs."""
