import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

/** Takes a URL and some sets of options, and prints for each the checks that pass. */
public class Jdbc {
    interface Check { void run() throws Exception; }

    static Connection a, b;

    public static void main(String[] args) throws Exception {
        for (int i = 1; i < args.length; i++) {
            List<String> passed = new ArrayList<>();
            for (String check : List.of("types", "batches", "keys", "errors", "transactions", "levels", "metadata")) {
                try (Connection first = DriverManager.getConnection(args[0] + args[i]); Connection second = DriverManager.getConnection(args[0] + args[i])) {
                    a = first;
                    b = second;
                    run(a, "DROP TABLE IF EXISTS t, typed");
                    run(a, "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(20) NOT NULL, n DECIMAL(6,1) DEFAULT 5, UNIQUE KEY one_name (name))");
                    run(a, "INSERT INTO t (name) VALUES ('one'), ('two')");
                    Jdbc.class.getDeclaredMethod(check).invoke(null);
                    passed.add(check);
                } catch (java.lang.reflect.InvocationTargetException e) {
                    System.err.println(check + " with " + args[i] + ": " + e.getCause());
                    Arrays.stream(e.getCause().getStackTrace()).filter(f -> f.getClassName().equals("Jdbc")).forEach(f -> System.err.println("  " + f));
                }
            }
            System.out.println(String.join(", ", passed));
        }
    }

    static void types() throws Exception {
        run(a, "CREATE TABLE typed (i INT, l BIGINT, d DOUBLE, f FLOAT, m DECIMAL(20,4), flag BOOLEAN, s VARCHAR(40), raw BLOB, day DATE, at DATETIME(6), span TIME(6))");
        Object[] values = {Integer.MIN_VALUE, Long.MAX_VALUE, 0.1, 0.25f, new BigDecimal("-1234567890123456.7891"), true, "it's \\ ? \0 \u00e9 \ud83e\udd5d",
            new byte[] {0, -1, '\'', '\\'}, LocalDate.of(2024, 2, 29), LocalDateTime.of(1969, 12, 31, 23, 59, 59, 3450000), LocalTime.of(1, 2, 3, 4000)};
        String insert = "INSERT INTO typed VALUES (?" + ", ?".repeat(values.length - 1) + ")";
        same(run(a, insert, values) + run(a, insert, new Object[values.length]), 2);
        try (ResultSet r = prepare(a, "SELECT * FROM typed WHERE i IS NULL OR s = ? AND m = ? AND at = ? ORDER BY i DESC", values[6], values[4], values[9]).executeQuery()) {
            for (Object[] row : new Object[][] {values, new Object[values.length]}) {
                same(r.next(), true);
                for (int i = 0; i < row.length; i++) same(r.getObject(i + 1, values[i].getClass()), row[i]);
            }
            same(r.next(), false);
            List<String> types = new ArrayList<>();
            // The engine sends no width of 1 for a BOOLEAN, by which the driver would know it from a TINYINT.
            for (int i = 1; i <= values.length; i++) types.add(JDBCType.valueOf(r.getMetaData().getColumnType(i)).name());
            same(String.join(" ", types), "INTEGER BIGINT DOUBLE REAL DECIMAL TINYINT VARCHAR VARBINARY DATE TIMESTAMP TIME");
        }
    }

    static void batches() throws Exception {
        try (PreparedStatement insert = a.prepareStatement("INSERT INTO t (name, n) VALUES (?, ?)"); PreparedStatement update = a.prepareStatement("UPDATE t SET n = n + ? WHERE n >= ?")) {
            for (int i = 0; i < 20; i++) bind(insert, "row " + i, i).addBatch();
            same(Arrays.stream(insert.executeBatch()).filter(n -> n == 1 || n == Statement.SUCCESS_NO_INFO).count(), 20L);
            bind(update, 1, 10).addBatch();
            bind(update, 1, 999).addBatch();
            same(update.executeBatch(), new int[] {10, 0});
            bind(insert, "one", 0).addBatch();
            fails(BatchUpdateException.class, 1062, insert::executeBatch);
        }
        // The driver sends the second while the first is still running.
        try (PreparedStatement slow = a.prepareStatement("UPDATE t SET n = n + sleep(?) WHERE id = 1")) {
            bind(slow, 0.12).addBatch();
            bind(slow, 0).addBatch();
            same(slow.executeBatch(), new int[] {1, 1});
        }
        same(ask(b, "SELECT count(*), sum(n) FROM t"), "22 210.0");
        same(ask(b, "SELECT name FROM t ORDER BY n DESC LIMIT ? OFFSET ?", 2, 1), "row 18; row 17");
    }

    static void keys() throws Exception {
        try (PreparedStatement s = a.prepareStatement("INSERT INTO t (name) VALUES (?), (?)", Statement.RETURN_GENERATED_KEYS)) {
            same(bind(s, "x", "y").executeUpdate(), 2);
            same(text(s.getGeneratedKeys()), ask(b, "SELECT id FROM t WHERE name IN ('x', 'y') ORDER BY name"));
        }
        try (PreparedStatement s = a.prepareStatement("INSERT INTO t (name) VALUES (?)", Statement.RETURN_GENERATED_KEYS)) {
            for (String name : List.of("z1", "z2", "z3")) bind(s, name).addBatch();
            s.executeBatch();
            same(text(s.getGeneratedKeys()), ask(b, "SELECT id FROM t WHERE name LIKE 'z%' ORDER BY name"));
        }
    }

    static void errors() throws Exception {
        fails(SQLIntegrityConstraintViolationException.class, 1062, () -> run(a, "INSERT INTO t (id, name) VALUES (?, ?)", 1, "new"));
        fails(SQLIntegrityConstraintViolationException.class, 1062, () -> run(a, "UPDATE t SET name = ? WHERE id = 2", "one"));
        fails(SQLIntegrityConstraintViolationException.class, 1048, () -> run(a, "INSERT INTO t (name) VALUES (?)", (Object) null));
        fails(SQLSyntaxErrorException.class, 1146, () -> ask(a, "SELECT * FROM nothing WHERE id = ?", 1));
        fails(SQLSyntaxErrorException.class, 1064, () -> ask(a, "SELEC 1"));
        fails(SQLSyntaxErrorException.class, 1054, () -> ask(a, "SELECT nothing FROM t"));
        fails(SQLSyntaxErrorException.class, 1054, () -> ask(a, "SELECT t.nothing FROM t"));
        fails(SQLSyntaxErrorException.class, 1050, () -> run(a, "CREATE TABLE t (id INT)"));
        fails(SQLIntegrityConstraintViolationException.class, 1052, () -> ask(a, "SELECT id FROM t x, t y"));
        // The driver takes the state 22 for a fault of syntax.
        fails(SQLSyntaxErrorException.class, 1406, () -> run(a, "UPDATE t SET name = ? WHERE id = 1", "long".repeat(6)));
        fails(SQLSyntaxErrorException.class, 1264, () -> run(a, "INSERT INTO t (id, name) VALUES (?, 'far')", 1L << 40));
        same(a.isValid(10), true);
    }

    static void transactions() throws Exception {
        a.setAutoCommit(false);
        same(a.getAutoCommit(), false);
        run(a, "DELETE FROM t");
        a.rollback();
        run(a, "UPDATE t SET n = ? WHERE id = 1", 6);
        fails(SQLIntegrityConstraintViolationException.class, 1062, () -> run(a, "INSERT INTO t (name) VALUES (?), (?)", "undone", "one"));
        Savepoint point = a.setSavepoint();
        run(a, "DELETE FROM t WHERE id = ?", 2);
        a.rollback(point);
        same(ask(b, "SELECT n FROM t ORDER BY id"), "5.0; 5.0");
        a.commit();
        same(ask(b, "SELECT n FROM t ORDER BY id"), "6.0; 5.0");
        // Turning autocommit on commits.
        run(a, "DELETE FROM t WHERE id = ?", 2);
        a.setAutoCommit(true);
        same(ask(b, "SELECT id FROM t"), "1");
        // A client that goes ends its statement, and its transaction.
        a.setAutoCommit(false);
        run(a, "DELETE FROM t");
        String running = "SELECT count(*) FROM information_schema.processlist WHERE id = " + ask(a, "SELECT connection_id()");
        a.setNetworkTimeout(Runnable::run, 100);
        fails(SQLNonTransientConnectionException.class, 0, () -> ask(a, "SELECT sleep(600)"));
        while (!ask(b, running).equals("0")) Thread.sleep(5);
        same(ask(b, "SELECT id FROM t"), "1");
    }

    static void levels() throws Exception {
        final String read = "SELECT sum(n) FROM t", raise = "UPDATE t SET n = n + 1 WHERE id = ?";
        same(a.getTransactionIsolation(), Connection.TRANSACTION_REPEATABLE_READ);
        a.setAutoCommit(false);
        for (int level : new int[] {Connection.TRANSACTION_READ_COMMITTED, Connection.TRANSACTION_REPEATABLE_READ, Connection.TRANSACTION_SERIALIZABLE}) {
            a.setTransactionIsolation(level);
            same(a.getTransactionIsolation(), level);
            for (int row = 1; row <= 2; row++) {
                String before = ask(a, read);
                run(b, raise, 1);
                same(ask(a, read).equals(before), level != Connection.TRANSACTION_READ_COMMITTED);
                final int id = row;
                Check write = () -> { run(a, raise, id); a.commit(); };
                // Either write rests on a stale read. At the other levels it sees the newest row.
                if (level == Connection.TRANSACTION_SERIALIZABLE) {
                    fails(SQLTransactionRollbackException.class, 1213, write);
                    a.rollback();
                }
                write.run();
            }
        }
        same(ask(b, "SELECT n FROM t ORDER BY id"), "14.0; 8.0");
    }

    static void metadata() throws Exception {
        run(a, "CREATE OR REPLACE VIEW v AS SELECT name FROM t");
        DatabaseMetaData m = a.getMetaData();
        same(a.getCatalog() + " " + m.getDatabaseProductName(), "kivi MySQL");
        same(text(m.getTables("kivi", null, "%", null), "TABLE_NAME", "TABLE_TYPE"), "t TABLE; v VIEW");
        same(text(m.getColumns("kivi", null, "t", "%"), "COLUMN_NAME", "TYPE_NAME", "DATA_TYPE", "COLUMN_SIZE", "DECIMAL_DIGITS", "IS_NULLABLE", "COLUMN_DEF", "IS_AUTOINCREMENT"),
            "id INT 4 10 0 NO null YES; name VARCHAR 12 20 null NO null NO; n DECIMAL 3 6 1 YES 5.0 NO");
        same(text(m.getPrimaryKeys("kivi", null, "t"), "COLUMN_NAME", "KEY_SEQ", "PK_NAME"), "id 1 PRIMARY");
        same(new TreeSet<>(List.of(text(m.getIndexInfo("kivi", null, "t", false, true), "INDEX_NAME", "COLUMN_NAME", "NON_UNIQUE").split("; "))).toString(), "[PRIMARY id 0, one_name name 0]");
        same(text(m.getImportedKeys("kivi", null, "t")) + text(m.getExportedKeys("kivi", null, "t")), "");
        run(a, "DROP VIEW v");
    }

    static PreparedStatement bind(PreparedStatement s, Object... values) throws SQLException {
        for (int i = 0; i < values.length; i++) s.setObject(i + 1, values[i]);
        return s;
    }

    static PreparedStatement prepare(Connection c, String sql, Object... values) throws SQLException {
        return bind(c.prepareStatement(sql), values);
    }

    static int run(Connection c, String sql, Object... values) throws SQLException {
        try (PreparedStatement s = prepare(c, sql, values)) { return s.executeUpdate(); }
    }

    static String ask(Connection c, String sql, Object... values) throws SQLException {
        try (PreparedStatement s = prepare(c, sql, values)) { return text(s.executeQuery()); }
    }

    /** Gives the named columns, or else all. */
    static String text(ResultSet r, String... columns) throws SQLException {
        StringJoiner rows = new StringJoiner("; ");
        while (r.next()) {
            StringJoiner row = new StringJoiner(" ");
            for (String column : columns) row.add(r.getString(column));
            for (int i = 1; columns.length == 0 && i <= r.getMetaData().getColumnCount(); i++) row.add(r.getString(i));
            rows.add(row.toString());
        }
        return rows.toString();
    }

    static void same(Object got, Object want) {
        if (!Objects.deepEquals(got, want)) throw new AssertionError("got and want: " + Arrays.deepToString(new Object[] {got, want}));
    }

    static void fails(Class<? extends SQLException> kind, int code, Check check) throws Exception {
        try {
            check.run();
        } catch (SQLException e) {
            if (kind.isInstance(e) && Math.max(e.getErrorCode(), 0) == code) return;
            throw new AssertionError("got " + e.getErrorCode() + " " + e + ", want " + code + " " + kind);
        }
        throw new AssertionError("got no error, want " + code);
    }
}
