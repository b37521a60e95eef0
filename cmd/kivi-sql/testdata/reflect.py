"""Has SQLAlchemy create related tables and reflect them. The arguments are the host and the port."""
import sys

import sqlalchemy as sa

engine = sa.create_engine(f"mysql+pymysql://root@{sys.argv[1]}:{sys.argv[2]}/sqlalchemy")
declared = sa.MetaData()
sa.Table("author", declared, sa.Column("id", sa.Integer, primary_key=True), sa.Column("name", sa.String(40), nullable=False, unique=True))
sa.Table(
    "book", declared,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("author_id", sa.ForeignKey("author.id", ondelete="CASCADE"), index=True),
    sa.Column("state", sa.Enum("new", "sold"), server_default="new"),
    sa.Column("price", sa.Numeric(6, 2), server_default="1.50"),
)
declared.create_all(engine)
declared.create_all(engine)

found = sa.MetaData()
found.reflect(engine)
author, book = found.sorted_tables
for column in book.columns:
    print(column.name, type(column.type).__name__, column.nullable, column.server_default and column.server_default.arg)
for key in book.foreign_keys:
    print(key.parent, key.column, key.constraint.ondelete)
print(*[(index.name, bool(index.unique)) for table in (author, book) for index in table.indexes])
with engine.begin() as connection:
    (author_id,) = connection.execute(author.insert().values(name="Ann")).inserted_primary_key
    connection.execute(book.insert().values(author_id=author_id))
    print(*connection.execute(sa.select(author.c.name, book.c.state, book.c.price).select_from(author.join(book))).one())
    connection.execute(author.delete())
    print("books", connection.scalar(sa.select(sa.func.count()).select_from(book)))
found.drop_all(engine)
