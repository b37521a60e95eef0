package expr

// operators holds the operators, under their symbols or in capitals.
var operators = map[string]overload{
	"+":  {1, 2, add},
	"-":  {1, 2, add},
	"*":  {2, 2, multiply},
	"/":  {2, 2, multiply},
	"%":  {2, 2, nameless(modulo)},
	"//": {2, 2, divideWhole},
	"**": {2, 2, power},
	"&":  {2, 2, bitwise('&').build},
	"|":  {2, 2, bitwise('|').build},
	"<<": {2, 2, failing(ofInts(shiftLeft))},
	">>": {2, 2, ofInts(shiftRight)},
	"||": {2, 2, concatenate},

	"->":  {2, 2, named("json_extract", jsonExtract)},
	"->>": {2, 2, named("json_extract_string", jsonExtractString)},

	"=":                    {2, 2, comparison(equal)},
	"<>":                   {2, 2, comparison(less | greater)},
	"<":                    {2, 2, comparison(less)},
	"<=":                   {2, 2, comparison(less | equal)},
	">":                    {2, 2, comparison(greater)},
	">=":                   {2, 2, comparison(greater | equal)},
	"BETWEEN":              {3, 3, byLength(between)},
	"IN":                   {2, many, byLength(in)},
	"IS NOT DISTINCT FROM": {2, 2, notDistinct},
	"LIKE":                 {2, 3, like},
	"ILIKE":                {2, 3, like},
	"IS NULL":              {1, 1, nameless(func(args []*Expr) (*Expr, error) { return testNull(Typed(args[0]), false), nil })},

	"AND":  {2, many, logic(func(terms []*Expr) *Expr { return join(false, terms...) })},
	"OR":   {2, many, logic(func(terms []*Expr) *Expr { return join(true, terms...) })},
	"NOT":  {1, 1, logic(func(terms []*Expr) *Expr { return not(terms[0]) })},
	"CASE": {3, many, nameless(choose)},

	"SERIES LENGTH":  {4, 4, nameless(seriesLength)},
	"SERIES ELEMENT": {5, 5, nameless(seriesElement)},
}

func comparison(r relation) builder {
	return byLength(func(args []*Expr) (_ *Expr, err error) {
		if r == equal || r == less|greater {
			if args, err = readStrings(args); err != nil {
				return nil, err
			}
		}
		return compare(r, args[0], args[1])
	})
}

func logic(combine func(terms []*Expr) *Expr) builder {
	return func(_ string, args []*Expr) (*Expr, error) {
		terms := make([]*Expr, len(args))
		for i, arg := range args {
			var err error
			if terms[i], err = Condition(arg); err != nil {
				return nil, err
			}
		}
		return combine(terms), nil
	}
}
