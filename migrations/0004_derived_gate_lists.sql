-- The gate lists follow from the reservations, and were most of what a change wrote.

DROP TABLE gate_lists;
