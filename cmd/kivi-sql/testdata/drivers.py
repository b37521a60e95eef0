"""Uses transactions through Python's drivers at their default settings. Arguments: host and port."""
import sys

import MySQLdb
import pymysql
import sqlalchemy

host, port = sys.argv[1], int(sys.argv[2])
place = dict(host=host, port=port, user="root", database="kivi")
observer = pymysql.connect(**place, autocommit=True).cursor()
observer.execute("CREATE TABLE t (id INT PRIMARY KEY)")


def report(name):
    observer.execute("SELECT id FROM t ORDER BY id")
    print(name, *(row[0] for row in observer.fetchall()))
    observer.execute("DELETE FROM t")


for driver in pymysql, MySQLdb:
    connection = driver.connect(**place)
    cursor = connection.cursor()
    cursor.execute("INSERT INTO t VALUES (1)")
    connection.rollback()
    cursor.execute("INSERT INTO t VALUES (2)")
    connection.commit()
    cursor.execute("INSERT INTO t VALUES (3)")
    connection.close()
    report(driver.__name__)

for dialect in "pymysql", "mysqldb":
    engine = sqlalchemy.create_engine(f"mysql+{dialect}://root@{host}:{port}/kivi")
    with engine.connect() as connection:
        for row, end in (1, "rollback"), (2, "commit"):
            transaction = connection.begin()
            connection.execute(sqlalchemy.text(f"INSERT INTO t VALUES ({row})"))
            getattr(transaction, end)()
    report("SQLAlchemy with " + dialect)
