"""Changes from an admin's token to each of the others, and tries to make a table.

Arguments: host, port, the file of the CA, and the tokens.
"""
import sys

import MySQLdb

host, port, ca, admin, *tokens = sys.argv[1:]
for token in tokens:
    connection = MySQLdb.connect(host=host, port=int(port), user="first", password=admin, ssl={"ca": ca})
    try:
        connection.change_user("second", token, "kivi")
        connection.query("CREATE TABLE t (id INT)")
        print("ok")
    except MySQLdb.Error as e:
        print(e.args[0])
