import java.sql.*;
import java.util.*;

/** Takes a URL and some sets of options, and prints for each whether it may create a table, write and read. */
public class Rights {
    public static void main(String[] args) {
        for (int i = 1; i < args.length; i++) {
            try (Connection c = DriverManager.getConnection(args[0] + args[i])) {
                List<String> outcomes = new ArrayList<>();
                for (String sql : List.of("CREATE TABLE t" + i + " (n INT)", "INSERT INTO t1 VALUES (1)", "SELECT * FROM t1")) {
                    try (Statement s = c.createStatement()) {
                        s.execute(sql);
                        outcomes.add("ok");
                    } catch (SQLException e) {
                        outcomes.add("" + e.getErrorCode());
                    }
                }
                System.out.println(String.join(" ", outcomes));
            } catch (SQLException e) {
                System.out.println("refused " + e.getSQLState());
            }
        }
    }
}
