package sqlparse

// TimeSeries returns the query that a call of range or generate_series over timestamps stands for:
//
//	SELECT SERIES ELEMENT(name, start, stop, step, range) AS name FROM range(SERIES LENGTH(name, start, stop, step))
func TimeSeries(call *Node) *Query {
	operator := func(name string, more ...*Node) *Node {
		args := append([]*Node{{Kind: String, Text: call.Text, At: call.At}}, call.Args...)
		return &Node{Kind: Operator, Text: name, Args: append(args, more...), At: call.At}
	}
	indexes := &Node{Kind: Function, Text: "range", Args: []*Node{operator("SERIES LENGTH")}, At: call.At}
	element := operator("SERIES ELEMENT", &Node{Kind: Name, Text: "range", At: call.At})
	s := &Select{Items: []Item{{Node: element, Alias: call.Text}}, From: []*Table{{Function: indexes, At: call.At}}}
	return &Query{Select: s, At: call.At}
}
