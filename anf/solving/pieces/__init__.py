"""The discretisation: functions on pieces, and the linear problems among them."""
