package sqlparse

import "errors"

// atQuery reports whether a query without parentheses starts some steps past the next token.
func (p *parser) atQuery(steps int) bool {
	first := p.token
	if steps > 0 {
		first = p.peek(steps)
	}
	return first.isAny("SELECT", "FROM") || first.is("VALUES") && p.peek(steps+1).is("(") || first.is("WITH") && p.peek(steps+1).isName()
}

// query parses [WITH ...] term [UNION | INTERSECT | EXCEPT term ...] [ORDER BY order, ...] [LIMIT n] [OFFSET n] [FOR UPDATE].
func (p *parser) query() *Query { return p.queryFrom(p.with(), nil) }

func (p *parser) queryInParentheses() *Query {
	p.open("(")
	q := p.query()
	p.close(")")
	return q
}

// with parses [WITH [RECURSIVE] common table, ...], and returns a query that has only that.
func (p *parser) with() *Query {
	q := &Query{At: p.token.at, start: p.mark()}
	if p.accept("WITH") {
		q.Recursive = p.token.is("RECURSIVE") && p.peek(1).isName() && p.accept("RECURSIVE")
		q.With = clauseList(p, func() *CommonTable { return p.commonTable(q.Recursive) })
	}
	return q
}

// commonTable parses name [(column, ...)] AS [[NOT] MATERIALIZED] (query).
func (p *parser) commonTable(recursive bool) *CommonTable {
	t := &CommonTable{At: p.token.at}
	if t.Name = p.tableName(); p.token.is("(") {
		t.Columns = listInParentheses(p, p.columnName)
	}
	if p.expect("AS"); !p.accept("MATERIALIZED") {
		p.acceptAll("NOT", "MATERIALIZED")
	}
	start, scoped := p.mark(), ScopedTable{CommonTable: t, Recursive: recursive}
	if recursive {
		p.common = append(p.common, scoped)
	}
	t.Query = p.queryInParentheses()
	scoped.Named = p.tableNames[start.named:]
	p.common = append(p.common[:start.common], scoped)
	return t
}

// queryFrom parses the rest of q, which has its WITH. first is its first term if that has been parsed, in parentheses.
func (p *parser) queryFrom(q, first *Query) *Query {
	outer := p.windows
	p.windows = windowScope{}
	enclosed := first != nil || p.token.is("(")
	if first == nil {
		first = p.term()
	}
	operations := 0
	body := p.setOperations(first, &operations, "UNION", "EXCEPT")
	q.OrderBy = p.outerOrderBy()
	lock := p.lock()
	if p.limitAndOffset(q); lock == nil {
		lock = p.lock()
	}
	p.resolveWindows()
	p.windows = outer
	whole := p.locked(withBody(q, body, enclosed), lock, q.start)
	p.common = p.common[:q.start.common]
	return whole
}

// withBody returns the query that has the clauses of q and a body, which may have stood in parentheses.
func withBody(q, body *Query, enclosed bool) *Query {
	switch {
	case q.With == nil && q.OrderBy == nil && q.Limit == nil && q.Offset == nil:
		return body
	case enclosed && (body.With != nil || body.OrderBy != nil || body.Limit != nil || body.Offset != nil || body.Lock != nil):
		q.Nested = body
	default:
		q.Select, q.Set, q.Values, q.Nested = body.Select, body.Set, body.Values, body.Nested
	}
	return q
}

// setOperations parses a chain of the given operators after left. INTERSECT binds more tightly than the other two.
func (p *parser) setOperations(left *Query, count *int, operators ...string) *Query {
	tighter := func(q *Query) *Query {
		if operators[0] == "INTERSECT" {
			return q
		}
		return p.setOperations(q, count, "INTERSECT")
	}
	for left = tighter(left); p.token.isAny(operators...); {
		*count++
		p.limit(*count, maxSetOperations, "a query chains more than %d set operations")
		set := &SetOperation{Left: left, At: p.token.at}
		set.Operator = p.acceptAny(operators...)
		set.All = p.acceptAny("ALL", "DISTINCT") == "ALL"
		set.Right = tighter(p.term())
		left = &Query{Set: set, At: left.At}
	}
	return left
}

// term parses SELECT ... | VALUES ... | (query).
func (p *parser) term() *Query {
	switch at := p.token.at; {
	case p.token.is("("):
		return p.queryInParentheses()
	case p.accept("VALUES"):
		return &Query{Values: p.values(p.expression), At: at}
	default:
		return &Query{Select: p.selectClauses(), At: at}
	}
}

// values parses (entry, ...), ....
func (p *parser) values(entry func() *Node) (rows [][]*Node) {
	for more := true; more; more = p.accept(",") {
		at := p.token.at
		if rows = append(rows, listInParentheses(p, entry)); len(rows[len(rows)-1]) != len(rows[0]) {
			p.fail(syntaxError(at, errors.New("the rows of VALUES must all have the same length")))
		}
	}
	return rows
}

// outerOrderBy parses the ORDER BY of a query, which may be ORDER BY ALL.
func (p *parser) outerOrderBy() []Order {
	if !p.at("ORDER", "BY", "ALL") {
		return p.orderBy()
	}
	orders := p.orderBy()
	if n := orders[0].Node; len(orders) == 1 && n.Kind == Name && n.Table == "" {
		n.Kind = Star
	}
	return orders
}

// orderBy parses [ORDER BY order, ...].
func (p *parser) orderBy() []Order {
	if !p.accept("ORDER") {
		return nil
	}
	p.expect("BY")
	return clauseList(p, p.order)
}

// order parses expression [ASC | DESC] [NULLS FIRST | NULLS LAST].
func (p *parser) order() Order {
	order := Order{Node: p.expression()}
	order.Descending = p.acceptAny("ASC", "DESC") == "DESC"
	order.NullsFirst = p.accept("NULLS") && p.expectAny("FIRST", "LAST") == "FIRST"
	return order
}

// limitAndOffset parses [LIMIT n | LIMIT ALL | FETCH FIRST [n] ROWS ONLY] and [OFFSET n [ROWS]], in either order.
func (p *parser) limitAndOffset(q *Query) {
	for limited := false; ; {
		switch {
		case q.Offset == nil && p.accept("OFFSET"):
			q.Offset = p.expression()
			p.acceptAny("ROW", "ROWS")
		case !limited && p.accept("LIMIT"):
			if limited = true; !p.accept("ALL") {
				q.Limit = p.expression()
			}
		case !limited && p.accept("FETCH"):
			p.expectAny("FIRST", "NEXT")
			if limited, q.Limit = true, p.node(Number, "1", p.token.at); !p.token.isAny("ROW", "ROWS") {
				q.Limit = p.expression()
			}
			p.expectAny("ROW", "ROWS")
			p.expect("ONLY")
		default:
			return
		}
	}
}
