-- The version of the rule by which a domain's gate lists follow from its reservations.
-- All that was written before this column follows the first. The default also serves a CNC of the
-- previous schema that still runs on the database, since it does not name the column.

ALTER TABLE domains ADD COLUMN derivation BIGINT NOT NULL DEFAULT 1;
