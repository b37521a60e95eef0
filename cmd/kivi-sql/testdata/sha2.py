"""Logs in as MySQL 9 does, by caching_sha2_password whatever the greeting names. Arguments: host and port."""
import sys

import pymysql


class Connection(pymysql.connections.Connection):
    def _get_server_information(self):
        super()._get_server_information()
        self.method = self._auth_plugin_name = "caching_sha2_password"

    def _process_auth(self, plugin_name, packet):
        self.method = plugin_name.decode()
        return super()._process_auth(plugin_name, packet)


for password in "", "guess":
    try:
        print(Connection(host=sys.argv[1], port=int(sys.argv[2]), user="root", password=password).method)
    except pymysql.Error as e:
        print(e.args[0])
