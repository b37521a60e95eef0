package sqlparse

import "strings"

// missingFeatures explains the SQL of other databases that KiVi lacks, by the words that start at the token where parsing fails. They
// are looked at only then, so they may still be names.
var missingFeatures = []struct{ starts, advice string }{
	{"[", "there are no lists; for IN, write the values in parentheses or pass a slice"},
	{"`", `write a name in "double quotes"`},
	{"VIEW,MATERIALIZED VIEW", "there are no views; use WITH, or CREATE TABLE ... AS"},
	{"TEMP TABLE,TEMPORARY TABLE", "there are no temporary tables; use WITH, or a table that you drop"},
	{"OR REPLACE", "CREATE OR REPLACE is not supported; use DROP TABLE IF EXISTS first"},
	{"SCHEMA,DATABASE", "a database has one set of tables, and no schemas"},
	{"SEQUENCE", "there are no sequences; a table without a key numbers its rows in _rowid"},
	{"MERGE INTO", "MERGE is not supported; use INSERT ... ON CONFLICT, or UPDATE ... FROM"},
	{"ON DUPLICATE,DUPLICATE KEY", "write ON CONFLICT DO UPDATE SET ..."},
	{"ON CONSTRAINT", "name the columns of the constraint, as in ON CONFLICT (a, b)"},
	{"INSERT INTO,DELETE FROM", "a statement that writes can't be part of another; a semicolon may be missing"},
	{"BEGIN,START TRANSACTION,COMMIT,ROLLBACK", "a program starts and ends a transaction by calls, such as Begin and Commit; kivi exec takes BEGIN and COMMIT"},
	{"SAVEPOINT", "there are no savepoints; a statement that fails undoes only itself"},
	{"FOR SHARE,FOR NO KEY,FOR KEY SHARE", "the only lock that a query can ask for is FOR UPDATE; for others, choose the isolation Serializable or Locking"},
	{"SHOW,DESCRIBE", "kivi tables lists the tables and their columns, and so does DB.Tables"},
	{"COPY", "kivi import reads files, and kivi query -o writes them"},
	{"COLLATE", "strings compare by bytes; to ignore case, use lower or ILIKE"},
	{"BY NAME", "UNION BY NAME is not supported; list the columns in the same order"},
	{"REPLACE (,RENAME (", "* takes only EXCLUDE"},
	{"USING SAMPLE", "to take a sample, use WHERE random() < 0.01"},
	{"ALTER COLUMN", "a column can't be changed; add a new one, UPDATE it, and drop the old one"},
}

// advice returns what to do instead, if the next tokens start one of missingFeatures.
func (p *parser) advice() string {
	for _, feature := range missingFeatures {
		for start := range strings.SplitSeq(feature.starts, ",") {
			if p.at(strings.Fields(start)...) {
				return "; " + feature.advice
			}
		}
	}
	return ""
}
