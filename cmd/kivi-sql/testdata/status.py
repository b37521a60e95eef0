"""Prints the status flags of each kind of reply. Arguments: host and port.

status.txt is what this prints for MariaDB 10.11. PyMySQL logs in and frames the packets.
"""
import struct
import sys

import pymysql
from pymysql.constants import CLIENT, COMMAND

NAMES = {0x2: "autocommit", 0x1: "transaction", 0x2000: "read-only", 0x8: "more", 0x40: "cursor", 0x80: "last-row"}
RESET_CONNECTION = 0x1F


class Connection(pymysql.connections.Connection):
    def _get_server_information(self):
        super()._get_server_information()
        print("greeting:", named(self.server_status))

    def _read_packet(self, *args):
        self.last = super()._read_packet(*args)
        return self.last


def named(flags):
    return " ".join(name for bit, name in NAMES.items() if flags & bit) or "none"


def flags_of(packet):
    # An EOF has them at this place, and so has an OK whose counts are small.
    return struct.unpack_from("<H", packet.get_all_data(), 3)[0]


def next_eof():
    while not c._read_packet().is_eof_packet():
        pass
    return flags_of(c.last)


def results():
    found = [0x8]
    while found[-1] & 0x8:
        if c._read_packet().is_ok_packet():
            found.append(flags_of(c.last))
        else:
            found.append(next_eof())
            if not found[-1] & 0x40:
                found.append(next_eof())
    return found[1:]


def command(title, code, body=b"", read=results):
    c._execute_command(code, body)
    try:
        print(title + ":", ", ".join(map(named, read())))
    except pymysql.Error as e:
        print(title + ": error", e.args[0])


def query(*statements):
    for statement in statements:
        command(statement, COMMAND.COM_QUERY, statement)


def ping():
    command("ping", COMMAND.COM_PING)


def prepare(statement):
    made = []

    def read():
        made.extend(struct.unpack_from("<4sH", c._read_packet().get_all_data(), 1))
        return [next_eof()] if made[1] else []

    command("prepare " + statement, COMMAND.COM_STMT_PREPARE, statement, read)
    return made[0]


def execute(statement, cursor=0):
    command("execute", COMMAND.COM_STMT_EXECUTE, statement + struct.pack("<BI", cursor, 1))


def change_user():
    def read():
        if c._read_packet().is_auth_switch_request():
            c.write_packet(b"")
            c._read_packet()
        return [flags_of(c.last)]

    command("change user", COMMAND.COM_CHANGE_USER, b"root\0\0kivi\0\x2d\0mysql_native_password\0\0", read)


def show(statement):
    with c.cursor() as cursor:
        cursor.execute(statement)
        print(statement + ":", *cursor.fetchone())


c = Connection(host=sys.argv[1], port=int(sys.argv[2]), user="root", database="kivi", autocommit=None, client_flag=CLIENT.MULTI_STATEMENTS)
print("login:", named(flags_of(c.last)))
ping()
command("init db", COMMAND.COM_INIT_DB, "kivi")
query("CREATE TABLE t (id INT PRIMARY KEY)", "CREATE TABLE many (id INT)", "INSERT INTO t VALUES (1), (2)", "SELECT * FROM t")
c.query("INSERT INTO many VALUES " + ",".join(["(1)"] * 256))
query("SELECT * FROM many", "INSERT INTO t VALUES (1)")
ping()
select, update = prepare("SELECT * FROM t"), prepare("UPDATE many SET id = 1 WHERE id = 2")
execute(select)
execute(update)

query("BEGIN", "SELECT * FROM many", "INSERT INTO t VALUES (1)")
ping()
command("init db", COMMAND.COM_INIT_DB, "kivi")
execute(update)
command("reset statement", COMMAND.COM_STMT_RESET, update)
command("set option", COMMAND.COM_SET_OPTION, b"\0\0", lambda: [next_eof()])
query("COMMIT", "START TRANSACTION READ ONLY", "ROLLBACK", "BEGIN", "CREATE TABLE u (id INT)")
query("BEGIN; SELECT * FROM t; COMMIT; SELECT 1")
execute(select, cursor=1)
for rows in 1, 5:
    command("fetch", COMMAND.COM_STMT_FETCH, select + struct.pack("<I", rows), lambda: [next_eof()])
ping()

query("SET autocommit = 0", "SELECT 1", "SET @a = 1", "SELECT * FROM many", "COMMIT", "INSERT INTO t VALUES (1)")
ping()
query("ROLLBACK")
execute(prepare("SELECT id FROM t"))
query("COMMIT", "INSERT INTO t VALUES (3)", "DROP TABLE u", "INSERT INTO t VALUES (4)", "SET autocommit = 1")
query("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", "SET autocommit = 0", "SELECT * FROM t", "ROLLBACK")

for reset in lambda: command("reset connection", RESET_CONNECTION), change_user:
    query("SET autocommit = 0", "SET @a = 1", "INSERT INTO t VALUES (5)")
    reset()
    ping()
    show("SELECT @@autocommit, @a, database(), (SELECT count(*) FROM t)")
query("DROP TABLE t, many")
