-- The queries are valid in KiVi and in PostgreSQL, and each has only one right order of rows. A table's name is in braces, so that it can
-- get a prefix. A stock's supplier is w_id * i_id % 10000, and a customer's nation is the code of the first letter of its state.
-- Times are microseconds: 1767225600000000 is the start of 2026, when the tables count as loaded, and 86400000000 is a day.

-- 1. What has been delivered, for each line number.
SELECT number, sum(quantity), sum(amount), avg(quantity), avg(amount), count(*)
FROM {order_line}
WHERE delivery_d >= 1767225600000000
GROUP BY number ORDER BY number;

-- 2. For some items, the European suppliers with the least stock.
SELECT su.id, su.name, n.name, i.id, i.name, su.address, su.phone, su.comment
FROM {item} i, {stock} s, {supplier} su, {nation} n, {region} r, (
  SELECT s.i_id, min(s.quantity) AS quantity
  FROM {stock} s, {supplier} su, {nation} n, {region} r
  WHERE s.w_id * s.i_id % 10000 = su.id AND su.n_id = n.id AND n.r_id = r.id AND r.name = 'Europe'
  GROUP BY s.i_id) lowest
WHERE i.id = s.i_id AND s.w_id * s.i_id % 10000 = su.id AND su.n_id = n.id AND n.r_id = r.id AND r.name = 'Europe'
  AND i.data LIKE '%b' AND lowest.i_id = i.id AND lowest.quantity = s.quantity
ORDER BY n.name, su.name, i.id LIMIT 100;

-- 3. The most valuable orders that wait for delivery to some states.
SELECT o.w_id, o.d_id, o.id, sum(l.amount) AS revenue, o.entry_d
FROM {customer} c, {new_order} waiting, {orders} o, {order_line} l
WHERE c.state LIKE 'A%' AND c.w_id = o.w_id AND c.d_id = o.d_id AND c.id = o.c_id
  AND waiting.w_id = o.w_id AND waiting.d_id = o.d_id AND waiting.o_id = o.id
  AND l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id AND o.entry_d >= 1767225600000000
GROUP BY o.w_id, o.d_id, o.id, o.entry_d ORDER BY revenue DESC, o.w_id, o.d_id, o.id LIMIT 10;

-- 4. The orders that have a delivered line, by their number of lines.
SELECT o.ol_cnt, count(*)
FROM {orders} o
WHERE o.entry_d >= 1767225600000000
  AND EXISTS (SELECT 1 FROM {order_line} l WHERE l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id AND l.delivery_d >= o.entry_d)
GROUP BY o.ol_cnt ORDER BY o.ol_cnt;

-- 5. The revenue of each European nation from customers who were supplied within it.
SELECT n.name, sum(l.amount) AS revenue
FROM {customer} c, {orders} o, {order_line} l, {stock} s, {supplier} su, {nation} n, {region} r
WHERE c.w_id = o.w_id AND c.d_id = o.d_id AND c.id = o.c_id AND l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id
  AND s.w_id = l.w_id AND s.i_id = l.i_id AND s.w_id * s.i_id % 10000 = su.id AND ascii(c.state) = su.n_id
  AND su.n_id = n.id AND n.r_id = r.id AND r.name = 'Europe' AND o.entry_d >= 1767225600000000
GROUP BY n.name ORDER BY revenue DESC, n.name;

-- 6. The revenue of the delivered lines of middling quantity.
SELECT sum(amount)
FROM {order_line}
WHERE delivery_d >= 1767225600000000 AND quantity BETWEEN 2 AND 8;

-- 7. The trade between two nations, for each day.
SELECT seller.name, buyer.name, o.entry_d - o.entry_d % 86400000000 AS entered, sum(l.amount)
FROM {supplier} su, {stock} s, {order_line} l, {orders} o, {customer} c, {nation} seller, {nation} buyer
WHERE s.w_id = l.supply_w_id AND s.i_id = l.i_id AND s.w_id * s.i_id % 10000 = su.id
  AND l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id AND c.w_id = o.w_id AND c.d_id = o.d_id AND c.id = o.c_id
  AND su.n_id = seller.id AND ascii(c.state) = buyer.id AND l.delivery_d >= 1767225600000000
  AND (seller.name = 'Germany' AND buyer.name = 'Cambodia' OR seller.name = 'Cambodia' AND buyer.name = 'Germany')
GROUP BY 1, 2, 3 ORDER BY 1, 2, 3;

-- 8. One nation's share of what Europe buys of some items, for each day.
SELECT o.entry_d - o.entry_d % 86400000000 AS entered,
  100.0 * sum(CASE WHEN seller.name = 'Germany' THEN l.amount ELSE 0 END) / (1 + sum(l.amount))
FROM {item} i, {supplier} su, {stock} s, {order_line} l, {orders} o, {customer} c, {nation} seller, {nation} buyer, {region} r
WHERE i.id = s.i_id AND s.w_id = l.supply_w_id AND s.i_id = l.i_id AND s.w_id * s.i_id % 10000 = su.id
  AND l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id AND c.w_id = o.w_id AND c.d_id = o.d_id AND c.id = o.c_id
  AND su.n_id = seller.id AND ascii(c.state) = buyer.id AND buyer.r_id = r.id AND r.name = 'Europe'
  AND i.data LIKE '%b' AND o.entry_d >= 1767225600000000
GROUP BY 1 ORDER BY 1;

-- 9. The revenue from some items, for each supplying nation and day.
SELECT n.name, o.entry_d - o.entry_d % 86400000000 AS entered, sum(l.amount)
FROM {item} i, {stock} s, {supplier} su, {order_line} l, {orders} o, {nation} n
WHERE s.w_id = l.supply_w_id AND s.i_id = l.i_id AND s.w_id * s.i_id % 10000 = su.id AND i.id = l.i_id
  AND l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id AND su.n_id = n.id AND i.data LIKE '%B'
GROUP BY 1, 2 ORDER BY 1, 2 DESC;

-- 10. The customers to whom the most has been delivered.
SELECT c.w_id, c.d_id, c.id, c.last_name, sum(l.amount) AS revenue, c.city, c.phone, n.name
FROM {customer} c, {orders} o, {order_line} l, {nation} n
WHERE c.w_id = o.w_id AND c.d_id = o.d_id AND c.id = o.c_id AND l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id
  AND o.entry_d >= 1767225600000000 AND o.entry_d <= l.delivery_d AND n.id = ascii(c.state)
GROUP BY c.w_id, c.d_id, c.id, c.last_name, c.city, c.phone, n.name ORDER BY revenue DESC, c.w_id, c.d_id, c.id LIMIT 20;

-- 11. The items that make up a notable share of the orders from one nation's stock.
SELECT s.i_id, sum(s.order_cnt) AS ordered
FROM {stock} s, {supplier} su, {nation} n
WHERE s.w_id * s.i_id % 10000 = su.id AND su.n_id = n.id AND n.name = 'Germany'
GROUP BY s.i_id
HAVING 1000 * sum(s.order_cnt) > (
  SELECT sum(s.order_cnt) FROM {stock} s, {supplier} su, {nation} n
  WHERE s.w_id * s.i_id % 10000 = su.id AND su.n_id = n.id AND n.name = 'Germany')
ORDER BY ordered DESC, s.i_id;

-- 12. The lines that the first two carriers and the others have delivered, by the size of the order.
SELECT o.ol_cnt, sum(CASE WHEN o.carrier_id IN (1, 2) THEN 1 ELSE 0 END), sum(CASE WHEN o.carrier_id NOT IN (1, 2) THEN 1 ELSE 0 END)
FROM {orders} o, {order_line} l
WHERE l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id AND o.entry_d <= l.delivery_d
GROUP BY o.ol_cnt ORDER BY o.ol_cnt;

-- 13. How many customers have how many orders with the last two carriers.
SELECT orders_each, count(*) AS customers
FROM (
  SELECT count(o.id) AS orders_each
  FROM {customer} c LEFT JOIN {orders} o ON c.w_id = o.w_id AND c.d_id = o.d_id AND c.id = o.c_id AND o.carrier_id > 8
  GROUP BY c.w_id, c.d_id, c.id) counted
GROUP BY orders_each ORDER BY customers DESC, orders_each DESC;

-- 14. The share of the revenue that comes from promoted items.
SELECT 100.0 * sum(CASE WHEN i.data LIKE 'P%' THEN l.amount ELSE 0 END) / (1 + sum(l.amount))
FROM {order_line} l, {item} i
WHERE l.i_id = i.id AND l.delivery_d >= 1767225600000000;

-- 15. The supplier with the most revenue.
WITH revenue AS (
  SELECT s.w_id * s.i_id % 10000 AS su_id, sum(l.amount) AS total
  FROM {order_line} l, {stock} s
  WHERE s.w_id = l.supply_w_id AND s.i_id = l.i_id AND l.delivery_d >= 1767225600000000
  GROUP BY 1)
SELECT su.id, su.name, su.address, su.phone, revenue.total
FROM {supplier} su, revenue
WHERE su.id = revenue.su_id AND revenue.total = (SELECT max(total) FROM revenue)
ORDER BY su.id;

-- 16. The items with the most suppliers that nobody has complained of.
SELECT i.name, substr(i.data, 1, 3) AS brand, i.price, count(DISTINCT s.w_id * s.i_id % 10000) AS suppliers
FROM {stock} s, {item} i
WHERE i.id = s.i_id AND i.data NOT LIKE 'z%' AND s.w_id * s.i_id % 10000 NOT IN (SELECT id FROM {supplier} WHERE comment LIKE '%complaints%')
GROUP BY 1, 2, 3 ORDER BY suppliers DESC, 1, 2, 3 LIMIT 100;

-- 17. The revenue from the lines of some items that are below that item's usual quantity.
SELECT sum(l.amount) / 2.0
FROM {order_line} l, (
  SELECT i.id, avg(l.quantity) AS quantity FROM {item} i, {order_line} l WHERE i.data LIKE '%b' AND l.i_id = i.id GROUP BY i.id) usual
WHERE l.i_id = usual.id AND l.quantity < usual.quantity;

-- 18. The largest orders, with their customers.
SELECT c.last_name, c.id, o.w_id, o.d_id, o.id, o.entry_d, o.ol_cnt, sum(l.amount) AS total
FROM {customer} c, {orders} o, {order_line} l
WHERE c.w_id = o.w_id AND c.d_id = o.d_id AND c.id = o.c_id AND l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id
GROUP BY o.w_id, o.d_id, o.id, c.id, c.last_name, o.entry_d, o.ol_cnt
HAVING sum(l.amount) > 20000 ORDER BY total DESC, o.w_id, o.d_id, o.id LIMIT 100;

-- 19. The revenue from three kinds of items, each in its own warehouses.
SELECT sum(l.amount)
FROM {order_line} l, {item} i
WHERE l.i_id = i.id AND i.data LIKE '%a' AND l.quantity BETWEEN 1 AND 6 AND i.price BETWEEN 100 AND 4000 AND l.w_id IN (1, 2, 3)
   OR l.i_id = i.id AND i.data LIKE '%b' AND l.quantity BETWEEN 3 AND 8 AND i.price BETWEEN 100 AND 7000 AND l.w_id IN (1, 2, 4)
   OR l.i_id = i.id AND i.data LIKE '%c' AND l.quantity BETWEEN 5 AND 10 AND i.price BETWEEN 100 AND 10000 AND l.w_id IN (1, 3, 5);

-- 20. One nation's suppliers that have much stock of some items, for what is sold of them.
SELECT su.name, su.address
FROM {supplier} su, {nation} n
WHERE su.n_id = n.id AND n.name = 'Germany' AND su.id IN (
  SELECT s.w_id * s.i_id % 10000
  FROM {stock} s, {order_line} l
  WHERE s.i_id IN (SELECT id FROM {item} WHERE data LIKE 'c%') AND l.i_id = s.i_id AND l.delivery_d >= 1767225600000000
  GROUP BY s.w_id, s.i_id, s.quantity HAVING 2 * s.quantity > sum(l.quantity))
ORDER BY su.name;

-- 21. One nation's suppliers, by how often no line of an order came later than theirs.
SELECT su.name, count(*) AS waits
FROM {supplier} su, {order_line} l, {orders} o, {stock} s, {nation} n
WHERE l.w_id = o.w_id AND l.d_id = o.d_id AND l.o_id = o.id AND s.w_id = l.w_id AND s.i_id = l.i_id
  AND s.w_id * s.i_id % 10000 = su.id AND su.n_id = n.id AND n.name = 'Germany' AND l.delivery_d > o.entry_d
  AND NOT EXISTS (
    SELECT 1 FROM {order_line} later
    WHERE later.w_id = l.w_id AND later.d_id = l.d_id AND later.o_id = l.o_id AND later.delivery_d > l.delivery_d)
GROUP BY su.name ORDER BY waits DESC, su.name LIMIT 100;

-- 22. For each nation, the customers with a high balance and no order that waits.
SELECT substr(c.state, 1, 1) AS country, count(*), sum(c.balance)
FROM {customer} c
WHERE substr(c.phone, 1, 1) IN ('1', '2', '3', '4', '5', '6', '7')
  AND c.balance > (SELECT avg(balance) FROM {customer} WHERE balance > 0 AND substr(phone, 1, 1) IN ('1', '2', '3', '4', '5', '6', '7'))
  AND NOT EXISTS (SELECT 1 FROM {orders} o WHERE o.w_id = c.w_id AND o.d_id = c.d_id AND o.c_id = c.id AND o.carrier_id = 0)
GROUP BY 1 ORDER BY 1;
