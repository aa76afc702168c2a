-- The last good configuration: what each device was last committed to. A device that restarts
-- while a newer plan is held up is brought back to this.

CREATE TABLE devices (
    domain TEXT NOT NULL REFERENCES domains (name) ON DELETE CASCADE,
    name   TEXT NOT NULL,
    -- The HOST:PORT of the server in front of it.
    server TEXT NOT NULL,
    tables TEXT NOT NULL,
    PRIMARY KEY (domain, name)
);
